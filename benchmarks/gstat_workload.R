# The workload of speed_simulation.py in gstat: simulate, then fit each shape's variogram.
# Arguments: a folder with samples.csv, plots.csv and fields.bin, and the number of realisations.
suppressMessages(library(gstat))
arguments <- commandArgs(TRUE)
folder <- arguments[1]
count <- as.integer(arguments[2])
samples <- read.csv(file.path(folder, "samples.csv"))
plots <- read.csv(file.path(folder, "plots.csv"))
cpu <- function(work) sum(system.time(work)[1:2])

grid <- expand.grid(x = 25.5 + 0:99, y = 25.5 + 0:99)
sp::gridded(grid) <- ~ x + y
sp::coordinates(samples) <- ~ x + y
model <- vgm(0.58, "Sph", 80, 0.42)
simulating <- cpu(krige(score ~ 1, samples, grid, model, beta = 0, nmax = 24, nsim = count, debug.level = 0))

# The fits use fieldplan's own fields, so that the answers can be compared.
fields <- array(readBin(file.path(folder, "fields.bin"), "double", 1e4 * count), c(100, 100, count))
fits <- matrix(NA, nrow(plots) * count, 3)
fitting <- cpu(for (p in seq_len(nrow(plots))) {
  w <- plots$width[p]
  l <- plots$length[p]
  across <- outer(seq_len(100 %/% w), 0:99 %/% w + 1, "==") / w
  along <- outer(0:99 %/% l + 1, seq_len(100 %/% l), "==") / l
  centres <- expand.grid(x = w * seq_len(100 %/% w), y = l * seq_len(100 %/% l), z = 0)
  sp::coordinates(centres) <- ~ x + y
  reach <- sqrt(sum(apply(sp::bbox(centres), 1, diff)^2)) / 3
  for (i in seq_len(count)) {
    centres$z <- as.vector(across %*% fields[, , i] %*% along)
    empirical <- variogram(z ~ 1, centres, cutoff = reach, width = reach / 15)
    fit <- suppressWarnings(fit.variogram(empirical, vgm(NA, "Sph", NA, NA), debug.level = 0))
    fits[(p - 1) * count + i, ] <- c(fit$psill, fit$range[2])
  }
})
write.csv(fits, file.path(folder, "fits.csv"), row.names = FALSE)
cat(simulating, fitting, "\n")
