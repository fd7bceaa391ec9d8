version: "2"
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, gocritic, lll, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    depguard:
      rules:
        # Pure functions.
        scheduler:
          list-mode: lax
          files: ["**/scheduler/*.go", "!$test"]
          deny: [{pkg: cmmail/}, {pkg: io}, {pkg: log}, {pkg: math/rand}, {pkg: net}, {pkg: os}, {pkg: time}]
        # It knows nothing else.
        crypto:
          list-mode: lax
          files: ["**/crypto/*.go", "!$test"]
          deny: [{pkg: cmmail/, desc: "imports point toward storage, crypto and scheduler"}]
        # Neither mail nor HTTP.
        storage:
          list-mode: lax
          files: ["**/storage/*.go", "!$test"]
          allow: [cmmail/crypto, cmmail/internal/media/bundle, cmmail/internal/media/sniff, cmmail/internal/store/]
          deny: [{pkg: cmmail/, desc: "imports point toward storage, crypto and scheduler"}, {pkg: net/http}, {pkg: net/mail}]
        # Neither MIME nor storage.
        esmtp:
          list-mode: lax
          files: ["**/esmtp/*.go", "!$test"]
          allow: [cmmail/internal/mail/address, cmmail/internal/network/connlimit, cmmail/internal/text/units]
          deny: [{pkg: cmmail/, desc: "imports point toward storage, crypto and scheduler"}, {pkg: mime}]
        # No transport.
        reply:
          list-mode: lax
          files: ["**/reply/*.go", "!$test"]
          allow: [cmmail/storage]
          deny: [{pkg: cmmail/, desc: "imports point toward storage, crypto and scheduler"}, {pkg: net}]
        # No SMTP and no queue.
        below-mta:
          list-mode: lax
          files: ["**/expiry/*.go", "**/forward/*.go", "**/streaming/*.go", "**/internal/media/rtsp/*.go", "!$test"]
          deny: [{pkg: cmmail/mta}, {pkg: cmmail/esmtp}, {pkg: cmmail/internal/mail/queue}, {pkg: cmmail/internal/app/server}]
        # Neither HTTP nor codecs.
        mta:
          list-mode: lax
          files: ["**/mta/*.go", "**/internal/mail/{inbound,prepare,delivery,compose,notify,spool,queue}/*.go", "!$test"]
          deny: [{pkg: net/http}, {pkg: cmmail/streaming}, {pkg: cmmail/internal/media/transcode}, {pkg: cmmail/internal/web/pages}, {pkg: cmmail/internal/app/server}]
        # Only mta connects the stages of a message.
        stages:
          list-mode: lax
          files: [$all, "!**/mta/*.go", "!$test"]
          deny: [{pkg: cmmail/internal/mail/inbound}, {pkg: cmmail/internal/mail/prepare}, {pkg: cmmail/internal/mail/delivery}]
        # Only the wiring knows all the rest.
        wiring:
          list-mode: lax
          files: [$all, "!**/cmd/*/*.go", "!**/internal/app/{server,demo,doctor}/*.go", "!$test"]
          deny: [{pkg: cmmail/internal/app/server}, {pkg: cmmail/internal/app/cli}, {pkg: cmmail/streaming}]
    errcheck:
      exclude-functions:
        - crypto/rand.Read # documented never to fail
    lll:
      line-length: 120
    misspell:
      mode: restricted
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: error-strings
        - name: receiver-naming
        - name: var-naming
        - name: indent-error-flow
        - name: superfluous-else
  exclusions:
    presets: [std-error-handling] # Close of what was only read, and printing
    rules:
      - path: _test\.go
        linters:
          - errcheck # a failed step of a test's set-up fails its assertion
          - unparam # helpers are general on purpose
formatters:
  enable: [gofmt]
