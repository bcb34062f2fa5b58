builtin_interfaces/Time stamp
float64[3] r_dc_h
float64[3] v_dc_h
