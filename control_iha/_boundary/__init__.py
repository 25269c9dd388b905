"""python-control objects, files and arguments, checked on the way in and out."""
