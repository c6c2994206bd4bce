"""Colours that readers with any common colour blindness can tell apart (after Okabe and Ito)."""

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"

LILAC = "#7F3C8D"

# For states that name no colour.
SPARE_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, LILAC)
SERIES_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "black", SKY, VERMILION)
# As near as the palette comes to the robots' LEDs.
STATE_COLOURS = {"X": VERMILION, "Y": BLUE, "U": GREEN}
# Darker than the LEDs themselves, so that lines show on white.
LED_INKS = {
    "red": "#d62728",
    "green": "#2ca02c",
    "blue": "#1f63d6",
    "yellow": "#d4b106",
    "cyan": "#17becf",
    "magenta": "#d433b8",
    "white": "#b0b0b0",
    "off": "#404040",
}
