#!/usr/bin/env bash
# Submits a job for each participant as an array, then the group job.
#
#   containers/slurm.sh BIDS_DIR OUT_DIR [options of eacsuite]
#
#   EACSUITE_IMAGE   a .sif to run with Apptainer or Singularity; without it, the eacsuite on PATH
#   CPUS, MEMORY     for each job (default 2 and 8G);  AT_ONCE  how many run together (default 100)
#   SBATCH_PARTITION, SBATCH_ACCOUNT, SBATCH_TIMELIMIT are Slurm's own
set -euo pipefail

# Inside a job. Its whole command arrives as arguments: never as text of a script, and not through the environment,
# which a site may withhold (SBATCH_EXPORT=NONE).
case ${1:-} in
--participant-job) exec "${@:4}" --participant-label "$(sed -n "$((SLURM_ARRAY_TASK_ID + $2))p" "$3")" ;;
--group-job) exec "${@:2}" ;;
esac

refuse() {
    printf '%s\n' "${@:2}" >&2
    exit "$1"
}

# A link to a file keeps its own name, which git-annex would lose.
absolute() {
    if [[ -d $1 ]]; then realpath -- "$1"; else echo "$(realpath -m -- "$(dirname -- "$1")")/$(basename -- "$1")"; fi
}

# Sets `path`, and binds it into the image.
need() {
    path=$(absolute "$1")
    [[ -e $path ]] || refuse 66 "$1: no such file or folder." "Check the path."
    binds+=("$path")
}

# An atlas's table of labels lies beside it, or up to two folders higher in a template.
need_atlas() {
    local folder table
    need "$1"
    folder=$(dirname -- "$path")
    for table in "${path%.nii*}.tsv" "$folder"/{.,..,../..}/*atlas-*.tsv; do
        [[ ! -f $table ]] || binds+=("$(absolute "$table")")
    done
}

# A settings file may itself name files: pose.model and dwi.tracts.
need_config() {
    local named
    need "$1"
    while read -r named; do
        [[ ! -e $named ]] || binds+=("$(absolute "$named")")
    done < <(sed -nE "s/^(.*[ .{,])?(model|tracts) *= *[\"']([^\"']+)[\"'].*/\3/p" "$path")
}

# Takes one value of an option, with any path in it made absolute.
take() {
    local value=$2
    case $1 in
    --participant[-_]label) value=${value%/} && labels+=("sub-${value#sub-}") && return ;;
    --atlas) need_atlas "$value" && value=$path ;;
    --config) need_config "$value" && value=$path ;;
    --bids-filter-file) need "$value" && value=$path ;;
    -w | --work[-_]dir) work=$(realpath -m -- "$value") && value=$work ;;
    --derivatives) [[ $value =~ ^([[:alnum:]_-]+=)?(.+)$ ]] && need "${BASH_REMATCH[2]}" && value=${BASH_REMATCH[1]}$path ;;
    --set) if [[ $value =~ ^(pose\.model=|dwi\.tracts=)\"?([^\"]+) ]]; then need "${BASH_REMATCH[2]}" && value=${BASH_REMATCH[1]}$path; fi ;;
    --template)
        if [[ -d ${value%%:cohort-*} ]]; then
            need "${value%%:cohort-*}" && value=$path${value#"${value%%:cohort-*}"}
            [[ ${path##*/} != cohort-* ]] || binds+=("${path%/*}")
        fi ;;
    esac
    options+=("$value")
}

read_options() {
    local word
    for word; do
        case $word in
        --*=*) read_options "${word%%=*}" "${word#*=}" ;;
        -w?*) read_options -w "${word#-w}" ;;
        --participant[-_]label) option=$word ;;
        -*) option=$word && options+=("$word") ;;
        *) take "$option" "$word" ;;
        esac
    done
}

list_participants() {
    local label
    for label in ${labels[@]+"${labels[@]}"}; do
        [[ $label =~ ^sub-[A-Za-z0-9+]+$ && -d $bids/$label ]] || refuse 18 "$bids: no participant $label." "Check --participant-label."
        echo "$label"
    done
    ((${#labels[@]})) || find -L "$bids" -maxdepth 1 -type d -regex '.*/sub-[A-Za-z0-9+]+' -printf '%f\n'
}

# Sets `command`: the program by its full path, with what this shell's modules and variables give it.
find_command() {
    local name program folder
    command=(/usr/bin/env)
    for name in PATH LD_LIBRARY_PATH TEMPLATEFLOW_HOME EACSUITE_DATA {APPTAINER,SINGULARITY}_{BIND,BINDPATH,UNSQUASH,CLEANENV}; do
        [[ -z ${!name:-} ]] || command+=("$name=${!name}")
    done
    if [[ -z ${EACSUITE_IMAGE:-} ]]; then
        program=$(command -v eacsuite) || refuse 64 "eacsuite is not on PATH." "Activate its environment, or set EACSUITE_IMAGE."
        command+=("$(absolute "$program")")
        return
    fi
    program=$(command -v apptainer || command -v singularity) ||
        refuse 64 "Neither apptainer nor singularity is on PATH." "Load its module first."
    command+=("$(absolute "$program")" run)
    for folder in ${binds[@]+"${binds[@]}"} "$bids" "$out" "$work"; do
        [[ $folder != *[,:]* ]] || refuse 64 "$folder: a path with , or : cannot be bound into an image." "Rename it."
    done
    # What is only read comes first, so that an output folder inside it stays writable.
    for folder in "$bids" ${binds[@]+"${binds[@]}"}; do
        [[ $folder/ == "$out"/* ]] || command+=(--bind "$folder:$folder:ro")
    done
    command+=(--bind "$out" ${work:+--bind "$work"})
    if [[ $EACSUITE_IMAGE == *://* ]]; then path=$EACSUITE_IMAGE; else need "$EACSUITE_IMAGE"; fi
    command+=("$path")
}

submit() {
    sbatch --parsable --cpus-per-task "${CPUS:-2}" --mem "${MEMORY:-8G}" --time "${SBATCH_TIMELIMIT:-4:00:00}" "$@" | cut -d';' -f1
}

(($# >= 2)) && [[ -d $1 ]] || refuse 64 "usage: $0 BIDS_DIR OUT_DIR [options of eacsuite]"
script=$(realpath "$0") bids=$(realpath -- "$1") out=$(realpath -m -- "$2") work="" option="" labels=() options=() binds=()
read_options "${@:3}"
participants=$(list_participants | sort -u)
[[ -n $participants ]] || refuse 66 "$bids: there is no sub-* folder."
find_command

mkdir -p "$out/logs" ${work:+"$work"}
list=$(mktemp "$out/logs/participants-XXXXXX.txt")
echo "$participants" >"$list"
count=$(wc -l <"$list") arrays=""
for ((done = 0; done < count; done += 1000)); do # Slurm's arrays hold 1000 jobs by default
    size=$((count - done < 1000 ? count - done : 1000))
    arrays+=:$(submit --job-name eacsuite --array "1-$size%${AT_ONCE:-100}" --output "$out/logs/slurm-%A_%a.out" \
        "$script" --participant-job "$done" "$list" "${command[@]}" "$bids" "$out" participant ${options[@]+"${options[@]}"})
done
((${#labels[@]} == 0)) || options+=(--participant-label "${labels[@]}")
# afterany: one participant's failure does not hold back the others' results.
group=$(submit --job-name eacsuite-group --dependency "afterany$arrays" --output "$out/logs/slurm-%j.out" \
    "$script" --group-job "${command[@]}" "$bids" "$out" group ${options[@]+"${options[@]}"})
echo "Submitted $count participants (job ${arrays#:}) and the group (job $group)."
