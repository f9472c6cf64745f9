"""The Markdown tables that the benchmarks print."""


def at_least(name: str, ratio: float, target: float) -> None:
    print(f"| {name} | {ratio:,.{0 if ratio > 100 else 1}f} | at least {target:,g} |", end=" ")
    print("met |" if ratio >= target else "MISSED |", flush=True)


def at_most(name: str, ratio: float, target: float) -> None:
    print(f"| {name} | {ratio:.3g} | at most {target:g} |", end=" ")
    print("met |" if ratio <= target else "MISSED |", flush=True)


def header(*names: str) -> None:
    print("\n| " + " | ".join(names) + " |\n|" + " --- |" * len(names))
