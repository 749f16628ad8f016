"""Formulas as requirements. docs/proofs/formulas.md has the proofs."""

from .formula import Formula, as_formulas
