"""An xarray Dataset with complex values that NetCDF can hold. Importing this needs xarray."""

from typing import Any

import xarray


class Dataset(xarray.Dataset):  # type: ignore[no-untyped-call]
    """`to_netcdf` saves a complex variable as NAME_real and NAME_imag, since NetCDF has none."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        plain = xarray.Dataset(self.data_vars, self.coords, self.attrs)
        for name, values in self.data_vars.items():
            if values.dtype.kind == "c" and not options.get("auto_complex"):
                parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
                plain = plain.drop_vars([name]).assign(parts)
        return plain.to_netcdf(*arguments, **options)
