"""Reading files that others wrote: text, netCDF, tables and measured spectra."""
