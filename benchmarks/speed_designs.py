"""The search for designs, beside agricolae's alpha designs."""

from functools import partial

import numpy as np
from timing import fastest, in_r

from fieldplan.designs.efficiency import harmonic_efficiency, plot_codes
from fieldplan.designs.search import resolvable_design
from fieldplan.spatial.covariance import spherical_model
from fieldplan.topics.blocks.method import block_study

# agricolae has alpha designs for two to four replicates only, and prints the bound as their E.
AGRICOLAE = """
design <- function() agricolae::design.alpha(1:{v}, {k}, {r}, seed = 1)$book
invisible(capture.output(book <- try(design(), silent = TRUE)))
if (is.data.frame(book))
  cat(as.integer(book[order(book$replication, as.integer(as.character(book[, 4]))), "block"]))
"""


def agricolae(v: int, k: int, r: int) -> str:
    """The exact E of agricolae's design."""
    if r > 4 or not (printed := in_r("agricolae", AGRICOLAE.format(v=v, k=k, r=r))):
        return "none"
    blocks = np.array(printed, int).reshape(r, v)
    return f"{harmonic_efficiency(*plot_codes(blocks - blocks.min(axis=1, keepdims=True))):.4f}"


def main() -> None:
    print(f"{'Treatments, block, replicates':<32}{'time':>8}{'E':>8}{'bound':>8}{'agricolae':>11}")
    for v, k, r in [(96, 8, 6), (96, 8, 2), (96, 8, 3), (24, 4, 3), (1000, 10, 3)]:
        seconds, design = fastest(partial(resolvable_design, v, k, r), 3)
        figures = f"{seconds:>7.2f}s{design.efficiency:>8.4f}{design.bound:>8.4f}"
        print(f"{f'{v}, {k}, {r}':<32}{figures}{agricolae(v, k, r):>11}")
    for r in (3, 6):
        seconds, study = fastest(
            partial(block_study, spherical_model(70.3, 14.3, 11.5), 1000, r, 10), 1
        )
        print(f"A curve for 1,000 treatments × {r}, {len(study.curve)} sizes: {seconds:.1f}s")


if __name__ == "__main__":
    main()
