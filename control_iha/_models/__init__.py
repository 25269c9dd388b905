"""Dense and sparse models, and the small working model that stands in for them."""
