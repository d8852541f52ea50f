"""The paper's figures beside the product's."""

from kaburi.models.common.assessment.results import Comparison
from kaburi.models.girder.parameters import GirderParameters

PUBLISHED = {"as_inspected": 1.1, "regrouted": 2.5, "regrouted_arrested": 8.0}  # fig. 6


def comparisons(model: GirderParameters) -> list[Comparison]:
    scenarios = model.assess(seed=1).summary["scenarios"]
    inspected, regrouted, arrested = (scenarios[name]["beta_cornell"] for name in PUBLISHED)
    published = list(PUBLISHED.values())
    meeting = [name for name, found in scenarios.items() if found["beta_cornell"] >= model.target_beta]
    return [
        Comparison.near("β as inspected, predicted", published[0], inspected, 0.5, "consistent", 3),
        Comparison.near(
            "β regrouted, fitted by weibull_scale", published[1], regrouted, 0.1, "calibrated", 3
        ),
        Comparison.near("β with fracture arrested, predicted", published[2], arrested, 0.5, "consistent", 3),
        Comparison(
            f"Scenarios that meet the target of {model.target_beta:g}",
            "regrouted_arrested",
            ", ".join(meeting) or "none",
            meeting == ["regrouted_arrested"],
            "consistent",
        ),
    ]
