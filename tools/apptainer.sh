# shellcheck shell=bash
# Functions that the container and Slurm checks share, to run Apptainer as an ordinary user.
#
# APPTAINER   the apptainer command, which every user must be able to run (default: on the PATH)

apptainer=${APPTAINER:-$(command -v apptainer || true)}

# Make the folder $1 hold that user's home and Apptainer's own files, and the podman image $2 as
# image.tar. Afterwards, "${as_user[@]}" runs a command as that user.
prepare_apptainer() {
    local folder=$1 image=$2
    mkdir -p "$folder"/{home,tmp}
    podman save --quiet --output "$folder/image.tar" "$image"
    chown -R nobody: "$folder"
    as_user=(
        setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups
        env --chdir "$folder/home" HOME="$folder/home" PATH="$(dirname "$apptainer"):$PATH"
        APPTAINER_CONFIGDIR="$folder/config" APPTAINER_TMPDIR="$folder/tmp"
        APPTAINER_CACHEDIR="$folder/cache"
    )
}
