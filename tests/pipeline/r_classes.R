# Writes r_classes.rds.
labelled <- function(codes, ...) structure(rep(codes, 3), ..., class = c("haven_labelled", "double"))
trial <- data.frame(
  group = factor(rep(c("a", "b"), each = 6), levels = c("b", "a")),
  dose = factor(rep(c(10, 2, 10), 4)),
  day = as.Date("2021-01-01") + 0:11
)
trial$refused <- labelled(c(1, 2, 2, 5), labels = c(Yes = 1, No = 2, Refused = 5))
trial$declared <- labelled(c(1, 2, 2, 5), labels = c(Yes = 1, No = 2), na_range = c(4, 9))
trial$long <- structure(1:12 * 2^-1074, class = "integer64")
trial$nested <- as.list(1:12)
saveRDS(trial, "r_classes.rds")
