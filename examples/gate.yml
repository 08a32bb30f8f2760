name: poisson64
on: [push, pull_request]
permissions:
  contents: read
jobs:
  conformance:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - name: Install poisson64
        env:
          # Anything that pip can install from, such as git+https://...@COMMIT.
          SOURCE: @SOURCE@
        run: pip install "${SOURCE:?write in this workflow where pip gets poisson64}"
      - name: Install the port
        run: |
          @INSTALL@
      - name: Check the port
        run: |
          @CHECK@ --report=poisson64.md --report=poisson64.html
      - if: always()
        run: test ! -f poisson64.md || cat poisson64.md >> "$GITHUB_STEP_SUMMARY"
      - if: always()
        uses: actions/upload-artifact@v7
        with:
          name: poisson64-report
          path: poisson64.html
