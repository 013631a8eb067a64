#import "../common.typ": *

= The experiments again <experiments>

The original uses two kinds of data with unit Gaussian noise. _Constant_ data have $k = 10$ equally long levels,
drawn from the integers 1 to 10. _Linear_ data have $k = 5$ segments, $d = 10$ Gaussian regressors and
uniform coefficients. Merging is stopped at $p = k$, $2k$ or $4k$ pieces, by settings that the text does not give. The authors'
_code_ @code2016 starts from blocks of $d$ rows, spares $floor(p\/2) - 1$ pairs a round, and draws the coefficients from $[1, 3]$.
Our reading of the _text_ alone has single rows, $ceil(p\/2)$ pairs and $[-1, 1]$. The range makes no difference, since it adds one linear
function to every segment. We run both settings (@claims). @figure1, @figure2 and @figure3 repeat the original's three figures
with those of the code, and add the default search of @exact.#footnote[
  #m.machine\; #m.versions\; seed #m.seed. Times run from the arrays to the coefficients, after compilation.
]

#results("claims", "llrrlrrlr", (
  [], [], over(3)[Settings of the code], over(3)[Settings of the text], [],
  [Claim of the original], [Data], [Pieces], [Ratio], [Verdict], [Pieces], [Ratio], [Verdict], [Work],
))[
  The original's claims about merging against the DP. _Pieces_ is the number that merging returned. The first ratio is the median over the sizes, and is met at 4 or less. The second is the MSE at $n = 10^4$ over that of
  least squares _with as many pieces_, and must exceed 4. The fourth takes the best of the three piece counts. The last is the SSR over the optimum with as many pieces, the median of #m.dow_window_count windows, and allows 1.1.
  _Work_ is the saving in span costs, with the settings of the code.
] <claims>

#plot("07-accuracy-and-speed-figure")[
  Accuracy and speed against $n$, after the original's Figure 1. Mean MSE and median time of #m.repeats1 trials.
  The default's curve of MSE is hidden by the DP's.
] <figure1>

*Accuracy.* Over all sizes, merging to $2k$ pieces has #m.doubled_ratios times the DP's MSE. Held to $k$ pieces it falls further behind as $n$ grows, since it has no piece to spare for an interval
that straddles a jump. A round merges several pairs at once, and so may end below the count asked for. With the code's settings, merging the linear data to five pieces returns four. Its MSE is then
#m.short_unlike times the DP's with five, but only #m.short_like times that of the best four.
Starting from blocks of $d$ rows saves work, but its gain in accuracy is luck of alignment. On the linear data at $n$ = #m.aligned_n the true
breaks lie on the edges of blocks, and the code's settings have #m.aligned times the MSE of the text's; at $n$ = #m.shifted_n they have #m.shifted times. The default has #m.default_ratios times the DP's MSE with exactly $k$ pieces.

*Speed.* A speed-up measures the baseline as much as the method. Our DP takes #m.dp_constant on the constant data
and #m.dp_linear on the linear data at $n = 10^4$, and our merging spends part of each round in the Python interpreter.
Where a verdict in @claims is negative, it says that the figure does not carry over to this pair of programs, not that
it was wrong for the original's. The count of span costs shows the saving that is due to the algorithm.

#plot("08-error-against-time-figure")[
  MSE against time, after the original's Figure 2. The DP runs up to $n = 10^4$ and the others to $n = 10^6$;
  #m.repeats2 trials a point.
] <figure2>

*The Dow Jones index.* The original does not name its window. We chose the first #m.dow_n closes in the R package
stevedata, #m.dow_window. The DP takes #m.dow_dp, where the original reports 3.2~s for its own series. The code has no such
experiment, so we carry its settings over. Merging needs a noise variance, which a price index does not have, and we give it a local
estimate. Here too the code's settings return four pieces, so we compare each fit with the optimum that has as many. Over #m.dow_window_count windows and both settings the SSR is #m.dow_windows times that optimum, so the original's
close fit is possible but not typical.
The default returns the DP's breaks, with a proof, in #m.dow_default.

#plot("09-dow-jones-figure")[The Dow Jones index, after the original's Figure 3. Each fit by merging stands to the right of the optimum with as many pieces.] <figure3>
