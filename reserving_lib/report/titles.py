"""How the titles begin of the columns that are shown as percentages, and with decimals."""

SHARES = (
    "Weight",
    "Error",
    "Bias",
    "In 90% range",
    "Miss",
    "Own error",
    "Disagreement",
    "Tail error",
    "Flag error",
)
RATIOS = ("÷ chain ladder", "CRPS ÷", "Correlation", "Seconds", "Statistic")
