"""Small-strain plasticity, with associated flow and linear isotropic hardening."""
