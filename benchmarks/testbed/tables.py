"""Markdown tables, printed a row at a time, in the form that the docs use."""


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


_targets: list[tuple[str, str, str]] = []


def judge(target: str, figure: float, is_met: bool) -> None:
    """Note a target, for the table that ends a script's output."""
    _targets.append((target, f"{figure:.3g}", verdict(is_met)))


def show_targets() -> None:
    header("Target", "Measured", "Verdict")
    for target in _targets:
        row(*target)
