# Builds the wheels and the binaries. A tag such as v0.2.0 also puts them in a draft release.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15, target: aarch64-apple-darwin }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: windows-2025, target: x86_64-pc-windows-msvc }
    runs-on: ${{ matrix.runner }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - name: Build the server's wheel
        uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          rust-toolchain: "1.95"
          # The C library of Rocky Linux 8, which many clusters still run.
          manylinux: "2_28"
          args: --release --strip --out wheels
      - name: Take the binary from the wheel
        env:
          TARGET: ${{ matrix.target }}
        run: |
          mkdir dist
          cp wheels/*.whl dist
          python -m pip install --no-index --target installed wheels/*.whl
          program=$(find installed -type f \( -name gpcsd -o -name gpcsd.exe \))
          cp "$program" LICENSE installed
          tar -czf "dist/gpcsd-$TARGET.tar.gz" -C installed "$(basename "$program")" LICENSE
      - name: Follow the README with the wheel
        env:
          GPCSD_WHEELS: dist
        run: |
          python -m pip install numpy pytest
          python -m pytest tests/install
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.target }}
          path: dist

  release:
    if: startsWith(github.ref, 'refs/tags/')
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v6
        with:
          path: dist
          merge-multiple: true
      - name: Build the client's wheel
        run: python -m pip wheel --no-deps --wheel-dir dist ./clients/python
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes dist/*
