# Run on this machine.
cores: all
scheduler: greedy
# A failed job does not stop the others.
keep-going: true
# Files are written atomically, so whatever a killed run left behind is complete.
ignore-incomplete: true
# Files are named after their settings and source code, so Snakemake's own records are not needed to spot changes.
rerun-triggers: mtime
# surfbranch locks the output folder itself, with a lock that a killed run does not leave behind.
nolock: true
# A run shows its progress by stage. `--quiet host` shows Snakemake's lines for each job instead.
logger: surfbranch
