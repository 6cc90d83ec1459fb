"""Print docs/reference.md: every public name, with its signature and the first line of its docstring."""

import inspect
from importlib import import_module

MODULES = {  # with the page that explains each
    "qec_mite": "decoder.md",
    "qec_mite.codes": "codes.md",
    "qec_mite.compat": "migrating-from-ldpc.md",
    "qec_mite.experiments": "sweeps.md",
    "qec_mite.experiments.statistics": "sweeps.md",
    "qec_mite.experiments.degenerate": "inference.md#degenerate-decoding",
    "qec_mite.formats.code_files": "codes.md#code-files",
    "qec_mite.formats.dem": "files.md",
    "qec_mite.formats.matrices": "files.md",
    "qec_mite.formats.graphs": "paper-experiments.md#graph-files",
    "qec_mite.formats.uai": "inference.md",
    "qec_mite.hardware": "measurements.md",
    "qec_mite.inference": "inference.md",
    "qec_mite.inference.lattices": "inference.md",
}
INTRODUCTION = """# Public names

Every public name, with its signature. `help(name)` has its arguments and the shapes of its arrays.
`python scripts/benchmarks/list_names.py` writes this page, and a test keeps it true."""


def signature(name: str, function) -> str:
    """Without annotations, which differ between versions of NumPy."""
    own = [parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"]
    return f"{name}{inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in own])}"


def lines(name: str, value) -> list[str]:
    summary = inspect.getdoc(value).partition("\n")[0] if value.__doc__ else ""
    if not inspect.isclass(value):
        return [f"- `{signature(name, value)}`  \n  {summary}".rstrip()]
    fields = [field for field in inspect.get_annotations(value) if not field.startswith("_")]
    is_made_by_users = not fields and not issubclass(value, Exception)
    found = [f"- `{signature(name, value) if is_made_by_users and name != 'Stream' else name}`  \n  {summary}".rstrip()]
    for member in vars(value):
        if member.startswith("_") or member in fields:
            continue
        if callable(item := getattr(value, member)):
            found.append(f"  - `{signature('.' + member, item)}`")
        else:
            fields.append(member)
    return found + [f"  - Attributes: {', '.join(f'`{field}`' for field in fields)}"] * bool(fields)


def page() -> str:
    sections, seen = [INTRODUCTION], []
    for name, manual in MODULES.items():
        module = import_module(name)
        values = {own: getattr(module, own) for own in module.__all__}
        if name == "qec_mite":
            windows = import_module("qec_mite.decoding.windows.decoder")
            values |= {"Stream": windows.Stream, "WindowResult": windows.WindowResult}
        listed = []
        for own, value in values.items():
            if not inspect.ismodule(value):
                listed += [f"- `{own}`, as above"] if value in seen else lines(own, value)
        seen += values.values()
        sections += [f"## [{name}]({manual})", "\n".join(listed)]
    return "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    print(page(), end="")
