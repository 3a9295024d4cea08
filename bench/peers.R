# The five main workloads beside every peer. Draws the README's chart.
source("bench/timing.R")

print(unlist(keenglm_info()))
cat("BLAS:", basename(dirname(extSoftVersion()[["BLAS"]])), "\n\n")

sizes <- c(
  tall = "tall\n1,000,000 x 20", wide = "wide\n100,000 x 200", claims = "claims\n678,013 rows, 5 factors",
  flights = "flights\n327,346 rows, 4 factors", levels = "levels\n1,000,000 rows, 2,000 levels"
)
main <- names(sizes)
seconds <- matrix(NA_real_, length(main), length(contenders), dimnames = list(main, names(contenders)))
for (name in main) {
  work <- workloads[[name]]()
  if (is.null(work)) {
    message("Skipped ", name, ": its data are not at hand.")
    next
  }
  medians <- race(jobs_for(work))
  seconds[name, names(medians)] <- medians
}
seconds <- seconds[rowSums(!is.na(seconds)) > 1L, , drop = FALSE]
print(round(seconds, 3))

ratios <- seconds[, -1L, drop = FALSE] / seconds[, "keenglm"]
lead <- apply(ratios, 1L, min, na.rm = TRUE)
for (name in names(lead)) {
  report(paste(name, "against the fastest peer,", names(which.min(ratios[name, ]))), lead[[name]], 5)
  if (!is.na(ratios[name, "glm"])) report(paste(name, "against glm()"), ratios[name, "glm"], 20)
  if (!is.na(ratios[name, "fastglm"])) report(paste(name, "against fastglm"), ratios[name, "fastglm"], 3)
}
report("geometric mean against the fastest peer", exp(mean(log(lead))), 10)

draw_chart <- function(file) {
  png(file, width = 1400, height = 560, res = 150)
  on.exit(dev.off())
  par(mar = c(4, 11, 2.5, 1), las = 1, bty = "n")
  height <- rev(seq_len(nrow(seconds)))
  colours <- c("#D55E00", "#000000", "#0072B2", "#009E73", "#CC79A7", "#56B4E9")
  shapes <- c(19, 4, 0, 2, 5, 1)
  limits <- range(seconds, na.rm = TRUE) * c(0.7, 1.2)
  plot(limits, c(0.6, max(height) + 0.4), type = "n", log = "x", axes = FALSE, ylab = "", xlab = "")
  title(xlab = "Seconds (log scale): left is faster")
  ticks <- c(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
  axis(1, ticks, paste(ticks))
  axis(2, height, sizes[rownames(seconds)], tick = FALSE, cex.axis = 0.8)
  abline(h = height, col = "grey90")
  matpoints(seconds, height, pch = shapes, col = colours, cex = 1.3, lwd = 1.5)
  text(sqrt(lead) * seconds[, "keenglm"], height + 0.3, paste(signif(lead, 2), "times sooner"), cex = 0.8)
  legend("top", colnames(seconds), pch = shapes, col = colours, horiz = TRUE, bty = "n", inset = -0.17, xpd = TRUE)
}
dir.create("man/figures", showWarnings = FALSE)
draw_chart("man/figures/benchmark.png")
