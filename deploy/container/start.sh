# Puts the image's compiled kernels on the volume, once for each build, and then becomes the given command.
# There the cache can grow by the plant's own models while the root stays read-only.
set -eu
shipped=/opt/softgauge/kernels
cache=/data/.cache

if ! mkdir -p "$cache/tmp" 2>/dev/null || [ ! -w "$cache" ]; then
    echo "error: user $(id -u) cannot write in /data; mount a volume there that this user owns" >&2
    exit 1
fi
(
    flock 9
    if ! cmp -s "$shipped/build" "$cache/kernels/build"; then
        rm -rf "$cache/kernels" "$cache/arriving"
        cp -R "$shipped" "$cache/arriving"
        sync -f "$cache/arriving"
        mv "$cache/arriving" "$cache/kernels"
    fi
) 9>"$cache/lock"
exec "$@"
