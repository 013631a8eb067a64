# Writes numbers.json: R's answers for the Nile's yearly flow and for a curve, against which the tests check.
#     Rscript numbers.R > numbers.json        (Debian: r-cran-strucchange and r-cran-segmented)
suppressMessages({
  library(strucchange)
  library(segmented)
})
array <- function(x) paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
object <- function(..., gap = " ") {
  fields <- c(...)
  paste0("{", paste0('"', names(fields), '": ', fields, collapse = paste0(",", gap)), "}")
}
nile <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))

jumping <- function(formula) {
  search <- breakpoints(formula, data = nile, h = 15)
  table <- summary(search)$RSS
  breaks <- sapply(1:4, function(m) array(breakpoints(search, breaks = m)$breakpoints))
  object(
    breaks = paste0("[", paste(breaks, collapse = ", "), "]"),
    rss = array(table["RSS", 1:5]),
    bic = array(table["BIC", 1:5]),
    interval = array(confint(search, breaks = 1)$confint),
    sup_f = array(max(Fstats(formula, data = nile, from = 0.15)$Fstats)),
    gap = "\n  "
  )
}

# A curve with a ripple, made by a formula so that the tests can make it too.
curve <- data.frame(x = 1:100, y = 10 * sin((1:100) / 30) + cos((1:100)^2) / 2)
# segmented stops at the local optimum nearest its start, so it is started beside the best one.
bent <- function(starts) {
  fit <- segmented(
    lm(y ~ x, data = curve),
    psi = starts, control = seg.control(n.boot = 0, tol = 1e-12, it.max = 200)
  )
  slopes <- slope(fit, digits = 15)$x
  object(
    breakpoints = array(fit$psi[, "Est."]),
    breakpoint_errors = array(fit$psi[, "St.Err"]),
    slopes = array(slopes[, "Est."]),
    slope_errors = array(slopes[, "St.Err."]),
    rss = array(deviance(fit)),
    df = array(fit$df.residual),
    gap = "\n  "
  )
}
versions <- sprintf(
  '"R %s, strucchange %s, segmented %s"', getRversion(), packageVersion("strucchange"), packageVersion("segmented")
)
cat(object(
  versions = versions, level = jumping(flow ~ 1), trend = jumping(flow ~ year),
  joined = paste0("[", bent(45), ",\n  ", bent(c(33.5, 60.5)), "]"), gap = "\n "
), "\n", sep = "")
