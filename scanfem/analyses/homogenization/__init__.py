"""Effective tensors of the box: stiffness, conductivity, diffusivity and permeability."""
