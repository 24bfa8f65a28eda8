"""Tests of exogenous mobility."""
