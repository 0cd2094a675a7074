#!/bin/sh
# Redraws the theory of Figs. 5, 6 and 8-11 of Toth and Stepan (2023).
#
#   scripts/toth_stepan_figures.sh [FOLDER]
#
# Each figure gets a folder within FOLDER (default results/toth-stepan), whose earlier files are
# replaced. HIL_BENCH names the program, if it is not on the path.
set -eu

program=${HIL_BENCH:-hil-bench}
folder=${1:-results/toth-stepan}

draw() {
    figure=$1
    shift
    echo "== Fig. $figure"
    "$program" "$@" --out "$folder/fig-$figure" --overwrite
}

impact_lobes() {
    draw "$@" --method impact --speeds 10000:100000:901
}

draw 5 lobes toth-stepan/low-immersion --method impact --compare finite-contact \
    --speeds 10000:80000:701 --max-depth "30 mm"

# The fastest settling, which tune finds by itself, is point C.
draw 6 tune toth-stepan/point-a --set cut= --set support= --set loop= \
    --mark "A=20 us,0.8" --mark "B=20 us,0.04" --mark "D=150 us,1.3" --mark "E=60 us,0.4"

impact_lobes 8 lobes toth-stepan/point-a --compare equivalent --max-depth "50 mm"
impact_lobes 9 lobes toth-stepan/point-b --compare equivalent --max-depth "50 mm"
impact_lobes 10 lobes toth-stepan/point-c --compare equivalent --max-depth "200 mm"
impact_lobes 11 lobes toth-stepan/point-d --max-depth "50 mm"
impact_lobes 11 lobes toth-stepan/point-e --max-depth "200 mm"
