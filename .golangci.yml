version: "2"
linters:
  default: standard
  enable: [bodyclose, errorlint, gocritic, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    errcheck:
      exclude-functions:
        - crypto/rand.Read # documented never to fail
    misspell:
      mode: restricted
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: error-strings
        - name: receiver-naming
        - name: var-naming
  exclusions:
    presets: [std-error-handling] # Close of what was only read, and printing
    rules:
      - path: _test\.go
        linters:
          - errcheck # a failed step of a test's set-up fails its assertion
          - unparam # helpers are general on purpose
formatters:
  enable: [gofmt]
