"""Lists the public names of the importable hcbnumba, with their parameters. Run it to record a release:

python tests/released_names.py > tests/data/released/<commit>.json
"""

import inspect
import json
import pkgutil

import hcbkernels
import hcbnumba as hcb
import hcbnumba.plot


def parameters(function):
    """Name, kind and default of each."""
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except (TypeError, ValueError):
        return []
    return [
        f"{one.name} {one.kind.name} {'-' if one.default is one.empty else repr(one.default)}"
        for one in signature.parameters.values()
    ]


def public(names):
    return sorted({name for name in names if not name.startswith("_")})


def listing():
    presets = [
        name for name, one in vars(hcb.models).items() if getattr(one, "__module__", "") == "hcbnumba.models"
    ]
    exported = [(module, module.__all__) for module in (hcb, hcb.neutron, hcb.plot, hcbkernels)]
    found = {}
    for module, names in [*exported, (hcb.models, presets)]:
        for name in public(names):
            one = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(one) if callable(one) else []
            if inspect.isclass(one) and not issubclass(one, BaseException):
                inherited = set(dir(tuple))
                for member in public({*dir(one), *getattr(one, "__annotations__", ())} - inherited):
                    value = getattr(one, member, None)
                    found[f"{module.__name__}.{name}.{member}"] = parameters(value) if callable(value) else []
    return found


def modules():
    return [info.name for info in pkgutil.walk_packages(hcb.__path__, "hcbnumba.") if "._" not in info.name]


if __name__ == "__main__":
    rows = [f"  {json.dumps(name)}: {json.dumps(own)}" for name, own in listing().items()]
    print(f'{{"modules": {json.dumps(modules())},\n "names": {{\n' + ",\n".join(rows) + "\n}}")
