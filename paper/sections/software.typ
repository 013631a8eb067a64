#import "../common.typ": *

= The software <software>

segstats follows the conventions of statsmodels @seabold2010. A model is built from arrays, a formula or a dated series, and its `fit` returns an object that holds the estimates, tests, plots and summary.
`SegmentedRegression` fits pieces that may jump, and `JoinpointRegression` fits continuous lines. Both take weights, shared terms, seasons, counts and groups. The searches are compiled by numba, and a series that does not fit in memory is read through Dask.

== A worked example

The data are the monthly numbers of front-seat passengers killed or seriously injured in Great Britain from 1969 to 1984 @harvey1986. Wearing a seat belt became compulsory for them at the end of January 1983.
We fit levels with a shared yearly season, leave $k$ to the default rule, and ask for the adaptive standard errors. This code is run when the paper is built, and @summary and @passengers are its output.

#block(inset: (left: 1em), breakable: false, text(size: 9.6pt, raw(s.code, lang: "python", block: true)))

#figure(
  align(left, block(text(size: 9.4pt, raw(s.summary, block: true)))),
  kind: image,
  caption: [The printed summary of the example.],
) <summary>

#figure(drawing("example"), caption: [The plot of the example.]) <passengers>

*The fit.* The rule chooses three segments, and the search proves that no other three fit better. Both breaks are established. The first, in #s.first_break, coincides with the oil crisis. The second is in #s.second_break, the first
month of the law, of which the model was not told. There the level falls by #s.fall passengers a month, with a 95% interval of #s.fall_interval. That interval treats the break as known.

*The diagnostics* are the six tests near the foot of the summary, which `diagnostics()` returns as a table. The Ljung–Box test finds autocorrelation ($p$ #s.ljung_box), and the adaptive errors are accordingly those of the
ARMA model. The classical standard error of the fall would be #s.classical_error, and the adaptive one is #s.adaptive_error.

*The misfit.* The lack-of-fit test also rejects ($p$ #s.lack_of_fit), so three levels are not the whole truth. The estimate of $OPT_k$ says how much is missing (@distances). With one level the true function is about #s.distance_one passengers a month from the fit, as a root mean square,
and with three about #s.distance_three, against noise of about #s.noise. Further levels gain little. So what is left is real, but small beside both the noise and the two falls.

#results("distances", "l" + "r" * (facts.tables.distances.first().len() - 1), ())[
  The estimated distance from the true function to the best $k$ levels with a season, in the example. It is the root of $hat(OPT)_k$, in passengers a month.
] <distances>

== Agreement with R

Where the methods are the same, the numbers should be too. @agreement compares segstats with strucchange @zeileis2002 on the yearly flow of the Nile, fitted by levels and by lines, and with segmented @muggeo2003 on a rippled curve.
The breaks and Bai's intervals are identical, and no other number differs by more than about #s.largest_difference of its size. The package segmented finds a local optimum, so it was started beside the best one.

#results("agreement", "llrr", ([R package], [Quantity], [Numbers compared], [Largest relative difference]))[
  Agreement with #s.r_versions.
] <agreement>

== Accuracy on messy data

The rates of @inference are mostly for noise that our methods were designed for. Here we plant #m.messy_steps steps at random places in #m.messy_rows rows, each #m.messy_heights robust standard deviations high, in eight kinds of noise (@messy).
Five are simulated: white noise; white noise with 3% of spikes, 6 to 12 standard deviations high; Student's $t_2$; white noise on a random walk with steps a tenth as large; and fractionally integrated noise with the memory parameter 0.3.
Three are random windows of real series from Rdatasets: tree-ring widths, IBM's daily returns, and daily changes in the exchange rate of the German mark. The default rule was developed on relatives of the first four kinds, with other parameters.
The last four played no part in it.

Every method is told that the pieces are levels, and none is told how many. For segstats we show the default, the _robust_ fit that sets outliers aside, and the robust fit's established breaks alone.
The peers are FPOP @maidstone2017 in skchange @skchange with the penalty $3 ln n$; fastcpd @li2024 with its defaults; and PELT @killick2012 in ruptures-rs @rupturesrs with absolute errors, segments of at least six rows and the penalty $1.2 ln n$,
which corresponds to $3 ln n$ in a Laplace deviance. FPOP and PELT get the series divided by the robust standard deviation of its differences over $sqrt(2)$. The _tuned_ PELT has, for each kind of noise, the best of five penalties on these very series, which no user could know.

#results("messy", "lrrrrrrr", (
  [], over(3)[segstats], over(4)[Peers],
  [Noise], [Default], [Robust], [Established], [FPOP], [fastcpd], [PELT], [Tuned PELT],
))[
  Steps planted in messy noise, with standard errors in brackets; each cell has #m.messy_series series. F1 is the harmonic mean of precision and recall, where a break finds a step if it is within #m.messy_margin rows.
  A false alarm is any break in a series with no step. The windows of one real series overlap, so their standard errors hold for that series only, and it may have changes of its own. #m.messy_versions.
] <messy>

Over the eight kinds, the robust fit has a mean F1 of #m.messy_robust, against #m.messy_peer for the best peer at its fixed settings and #m.messy_tuned for the tuned one. The larger difference is in false alarms.
The robust fit draws a break in #m.messy_any_alarms of the series that have none, and establishes one in #m.messy_alarms, where the untuned peers report one in #m.messy_peer_alarms. None of those peers models autocorrelation, and two do not allow for outliers.
On white noise every method does well: the default's F1 is #m.messy_white, and the best peer's #m.messy_white_peer.

Two results are warnings. Without the robust option the default's F1 falls to #m.messy_heavy under $t_2$ noise, where PELT with absolute errors has #m.messy_heavy_peer. And under a wander the default draws a break in
#m.messy_wander of the series that have no step. It marks most of these as only describing the data, so a user must read which breaks are established. Counting only those lowers the mean F1 to #m.messy_established.

== Speed

@peers compares segstats with the Python packages mvsr @loesser2025, ruptures @truong2020 and its port ruptures-rs, skchange, fastcpd and pwlf @pwlf, and
with one fit of statsmodels.#footnote[
  #m.benchmark_machine. Every time in this paper's text comes from this benchmark. The package's manual has each run, with its data, memory and versions.
] They do not all promise the same thing, so we set the default against heuristics and penalised searches, and the exact method against dynamic programs.
A peer is quicker in #m.lost such pairs of runs, by up to #m.lost_most. Of those, #m.lost_small have at most $10^4$ rows, where our fixed cost tells.

#results("peers", "lrlrlrlrrr", (
  [], [], [], over(3)[segstats], over(3)[Quickest peer], [],
  [Task], [$n$], [Data], [Time], [Proved], [Excess], [Method], [Time], [Excess], [OLS],
))[
  Time against other packages, on one draw of each kind of data. _Steps_ are the constant data with distinct neighbours, a _trend_ is six lines that jump, _kinks_ and _zigzag_ are continuous lines,
  and _spare_ data are fitted with three superfluous breaks. _Frame_ runs from a formula to the printed summary. Others' times are multiples of ours; _OLS_ is statsmodels' fit with no break.
  _Excess_ is the SSR above the best found with as many segments, or a $k$ that was wrongly chosen.
] <peers>
