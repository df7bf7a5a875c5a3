# Tests every push and pull request, and publishes the book from main.
# In the repository's settings, set Pages > Source to "GitHub Actions".
name: Test and publish

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    container: python:3.12-bookworm  # Debian, for its browsers; the oldest NumPy has no wheel for 3.13
    timeout-minutes: 60
    permissions:
      contents: read
      pages: read
    steps:
      - uses: actions/checkout@v5
      - run: git config --system --add safe.directory "$GITHUB_WORKSPACE"
      - id: pages  # finds the site's address, to which a downloaded chapter links
        if: github.ref == 'refs/heads/main'
        uses: actions/configure-pages@v5
        continue-on-error: true  # the tests run even if Pages is not set up
      - run: .ci/run
        env:
          HOME: /root  # Firefox will not start as root if another user owns the home folder
          MLMC_LAB_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
          MLMC_LAB_SITE_URL: ${{ steps.pages.outputs.base_url }}
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    if: github.ref == 'refs/heads/main'
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
