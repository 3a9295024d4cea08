library(testthat)
library(keenglm)

test_check("keenglm")
