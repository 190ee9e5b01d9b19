name: wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
        python: ["3.11", "3.12", "3.13"]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip wheel --no-deps --wheel-dir dist .
      - name: Tag it for any Linux with glibc, since it links to no library of its own
        if: runner.os == 'Linux'
        run: |
          python -m pip install wheel
          python -m wheel tags --remove --platform-tag "manylinux_2_28_$(uname -m)" dist/*.whl
      - name: Install it, and remove the sources so that tests cannot import them
        run: |
          python -m pip install dist/*.whl pytest
          rm -r lcp slcp
      - name: Nothing is left to compile
        run: slcp --precompile | grep "of which 0 had"
      - run: python -m pytest tests/lcp/compiler tests/lcp/test_interface.py tests/slcp/every_method
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}-${{ matrix.python }}
          path: dist/*.whl
