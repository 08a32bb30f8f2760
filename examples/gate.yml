name: @NAME@
on: [push, pull_request]
permissions:
  contents: read
jobs:
  conformance:
    runs-on: ubuntu-24.04  # Not the latest, which may lack the Python that is asked for below.
    defaults:
      run:
        working-directory: @FOLDER@
    steps:
      - uses: actions/checkout@v7
@SETUP@
      - name: Install poisson64
        env:
          # A URL or a path that pip can install from, such as git+https://...@COMMIT.
          SOURCE: @SOURCE@
        run: |
          : "${SOURCE:?write in this workflow where pip gets poisson64}"
          # What is no URL is a path, so that pip cannot take it for a name and ask an index.
          url='^(poisson64(\[[a-z, ]*\])? *@ *)?[A-Za-z+]+:/'
          [[ $SOURCE =~ $url ]] || SOURCE=$(realpath -- "$SOURCE")
          python -m venv .poisson64  # Apart, so that the project's own pins cannot touch it.
          .poisson64/bin/pip wheel --no-deps --wheel-dir .poisson64/wheel "$SOURCE"
          wheel=$(ls .poisson64/wheel/poisson64-*.whl)
          .poisson64/bin/pip install "${wheel}@EXTRAS@"
@OLDER@
@ACTION@
      - name: Install the port
        run: |
          @INSTALL@
      - name: Check the port
        # It fails if an operation after --require is missing. Delete those that you do not offer.
        run: |
          @CHECK@ --report=poisson64.md --report=poisson64.html
      - if: always()
        run: test ! -f poisson64.md || cat poisson64.md >> "$GITHUB_STEP_SUMMARY"
      - if: always()
        uses: actions/upload-artifact@v7
        with:
          name: poisson64-report
          path: @REPORT@
