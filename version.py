"""The version of Kilotwin."""

VERSION = "0.2.0"
