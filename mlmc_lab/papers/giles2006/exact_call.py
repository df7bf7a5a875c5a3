"""The call's exact bias. It lives in `mlmc_lab.sde`, which needs no plotting library."""

from mlmc_lab.sde.exact_call import bias_and_variance, euler_bias, is_known, standard_charge

__all__ = ["bias_and_variance", "euler_bias", "is_known", "standard_charge"]
