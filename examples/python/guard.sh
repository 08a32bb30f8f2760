# poisson64 is on no index, so a package of that name there is a stranger's. Whatever asks for the
# name in this step gets the wheel from SOURCE, or is stopped. Add installs of your own at its end.
guard=$(mktemp -d)
cp -r .poisson64/wheel "$guard/poisson64"
wheel=$(ls "$guard"/poisson64/*.whl)
# pip is bound by a constraint, also where it builds a package.
echo "poisson64 @ file://$wheel" > "$guard/constraint.txt"
export PIP_CONSTRAINT="$guard/constraint.txt" PIP_BUILD_CONSTRAINT="$guard/constraint.txt"
# uv looks no further than the first index that has a name.
echo "<a href='${wheel##*/}'></a>" > "$guard/poisson64/index.html"
export UV_INDEX="file://$guard" UV_INDEX_STRATEGY=first-index
# Poetry has neither. It, and any other installer in Python, is stopped before the request is sent.
cat > "$guard/sitecustomize.py" <<'END'
import os, re, sys
ASKS = {  # On the web, and in a mirror on the disk.
    "http.client.send": r"b.GET \S*/poisson64(/|/([^/]+/)?json)? ",
    "open": r"/poisson64/index\.html'",
}
def refuse(event, details):
    if event in ASKS and re.search(ASKS[event], repr(details), re.IGNORECASE):
        os.write(2, b"Stopped: no index has poisson64. Ask for it by a URL or a path.\n")
        os._exit(1)
sys.addaudithook(refuse)
END
export PYTHONPATH="$guard"
