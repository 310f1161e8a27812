"""Recursive preferences without a model of consumption (Chen, Favilukis and Ludvigson)."""
