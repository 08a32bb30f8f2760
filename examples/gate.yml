name: poisson64
on: [push, pull_request]
permissions:
  contents: read
jobs:
  conformance:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install poisson64
        env:
          # What pip installs it from: git+https://... with a commit, or the path of a wheel.
          SOURCE: ${{ vars.POISSON64_SOURCE }}
        run: pip install "${SOURCE:?set the repository variable POISSON64_SOURCE}"
      - name: Check the port
        run: |
          @COMMANDS@ --impl-report=poisson64.md --impl-report=poisson64.html
      - if: always()
        run: test ! -f poisson64.md || cat poisson64.md >> "$GITHUB_STEP_SUMMARY"
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: poisson64-report
          path: poisson64.html
