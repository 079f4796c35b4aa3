"""A map of the contact conductance inside a bonded plate, by Abreu's method. See docs/contact.md."""

from labcontrol.core.method import Analysis, Method
from labcontrol.methods.contact.checks import check
from labcontrol.methods.contact.procedure import measure, plan
from labcontrol.methods.contact.settings import ContactSettings


def _analysis(settings: ContactSettings) -> Analysis:
    from labcontrol.methods.contact.analysis import ContactAnalysis  # SciPy's solvers would slow every launch

    return ContactAnalysis(settings)


METHOD = Method(
    name="contact",
    title="Contact failures",
    settings=ContactSettings,
    devices=("generator", "camera"),
    plan=plan,
    procedure=measure,
    check=check,
    analysis=_analysis,
    preload=("arviz",),
)
