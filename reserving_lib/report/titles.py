"""How the titles begin of the columns that are shown as percentages, and with decimals."""

SHARES = (
    "Weight",
    "Chance",
    "Overran",
    "Confidence level",
    "Error",
    "Bias",
    "In 90% range",
    "Model error",
    "Own error",
    "Disagreement",
    "Tail error",
    "Flag error",
)
RATIOS = ("÷ chain ladder", "CRPS ÷", "Correlation", "Seconds", "Statistic")
FACTOR = "[<0.999]0.000;[<1.001]0.00000;0.000"  # Excel's format for those, finer near 1
