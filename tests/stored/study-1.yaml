format_version: 1
title: Shank3 females
contexts: [Stop isolated, Approach contact, FollowZone, Train2]

experiments:
  - {run: runs/wt1-3mo, pair: wt1, genotype: "+/+", sex: F, age: 3 months, events: tracking/wt1-3mo.sqlite}
  - {run: runs/wt2-3mo, pair: wt2, genotype: "+/+", sex: F, age: 3 months, events: tracking/wt2-3mo.sqlite}
  - {run: runs/wt3-3mo, pair: wt3, genotype: "+/+", sex: F, age: 3 months, events: tracking/wt3-3mo.sqlite}
  - {run: runs/ko1-3mo, pair: ko1, genotype: "-/-", sex: F, age: 3 months, events: tracking/ko1-3mo.sqlite}
  - {run: runs/ko2-3mo, pair: ko2, genotype: "-/-", sex: F, age: 3 months, events: tracking/ko2-3mo.sqlite}

  - run: runs/ko3-3mo
    pair: ko3
    genotype: "-/-"
    sex: F
    age: 3 months
    events: {file: scored/ko3-3mo.csv, offset_s: 12.5, triggered: true}

  - {run: runs/7mo, files: "wt1/*", pair: wt1, genotype: "+/+", sex: F, age: 7 months, duration_s: 259200}
  - {run: runs/7mo, files: "wt2/*", pair: wt2, genotype: "+/+", sex: F, age: 7 months, duration_s: 259200}
  - {run: runs/7mo, files: "wt3/*", pair: wt3, genotype: "+/+", sex: F, age: 7 months, duration_s: 259200}
