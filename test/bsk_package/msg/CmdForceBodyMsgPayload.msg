builtin_interfaces/Time stamp
float64[3] forcerequestbody
