SHELL := bash -o pipefail

GOLANGCI_VERSION := v2.15.0
GOLANGCI := bin/tools/$(GOLANGCI_VERSION)/golangci-lint
DEADCODE_VERSION := v0.53.0
DEADCODE := bin/tools/$(DEADCODE_VERSION)/deadcode
VERSITYGW_VERSION := v1.8.0
VERSITYGW := bin/tools/$(VERSITYGW_VERSION)/versitygw

# The shell gets FILE through the environment, so any file name is safe.
export DEMO_FILE := $(value FILE)
unexport FILE

PREFIX ?= /usr/local
BUILD := CGO_ENABLED=0 go build -trimpath

.PHONY: build install dist demo quick test lint pages bench faults soak fuzz clean

build:
	$(BUILD) -o bin/ ./cmd/...

# After make, this needs no Go: root's PATH may have none.
install: $(if $(shell command -v go),build,bin/cmmta)
	packaging/install bin "$(DESTDIR)" "$(PREFIX)"

bin/cmmta:
	$(BUILD) -o bin/ ./cmd/...

dist: build
	rm -rf dist
	set -e; version=$$(bin/cmmta --version | cut -d' ' -f2); \
	for arch in amd64 arm64; do \
		GOOS=linux GOARCH=$$arch $(BUILD) -ldflags='-s -w' -o dist/linux-$$arch/ ./cmd/...; \
		tar -czf dist/cmmail_$${version}_linux_$$arch.tar.gz --owner=0 --group=0 LICENSE -C dist/linux-$$arch cmmta cmstore; \
		packaging/deb dist/linux-$$arch $$arch $$version dist/cmmail_$${version}_$$arch.deb; \
	done
	cd dist && sha256sum cmmail_* >SHA256SUMS

demo: build
	@exec bin/cmmta demo $${DEMO_FILE:+-- "$$DEMO_FILE"}

JS_TESTS := node --test --test-reporter=dot internal/web/pages/jstest/*.test.js

# Every test that needs no outside program.
quick:
	go test -short ./...
	@if command -v node >/dev/null; then $(JS_TESTS); else echo "Going on without the player's tests: no node."; fi

# The race detector needs a C compiler. It is slow, so it watches only the servers that the
# integration tests start, and the packages that import sync.
RACE := $(if $(shell command -v gcc),-race)
PACKAGES := go list -f '{{.ImportPath}} {{join .Imports " "}} ' ./... | grep -v '^cmmail/integration '
# The tests run at the low priority that ffmpeg gets, or they would starve it. Results are not
# cached, because go test cannot see that the tests depend on the programs they run.
GO_TEST := GORACE=atexit_sleep_ms=0 nice -n 15 go test -count=1 -vet=off -timeout 20m

# The integration tests take minutes, so each is shown as it ends.
test: $(VERSITYGW)
	@scripts/packages test
	@if command -v node >/dev/null || [ -n "$$CI" ]; then $(JS_TESTS); fi
	@$(GO_TEST) $$($(PACKAGES) | grep -v ' sync[ /]' | cut -d' ' -f1)
	@$(GO_TEST) $(RACE) $$($(PACKAGES) | grep ' sync[ /]' | cut -d' ' -f1)
	@RACE=$(RACE) $(GO_TEST) -parallel 6 -v ./integration | grep --line-buffered -vE '^(=== |    +--- PASS)'

lint: $(GOLANGCI) $(DEADCODE) tools/node_modules
	go vet ./...
	go run ./scripts/released
	$(GOLANGCI) run
	@dead=$$($(DEADCODE) -filter '^cmmail/' ./cmd/...) && [ -z "$$dead" ] || { echo "$$dead"; exit 1; }
	tools/node_modules/.bin/tsc --project tools
	tools/node_modules/.bin/eslint --config tools/eslint.config.js internal/web/pages

# Pictures of every page in every state, each checked by axe-core.
pages: $(VERSITYGW) tools/node_modules
	mkdir -p bin/pages
	SCREENSHOTS="$(CURDIR)/bin/pages" go test -count=1 -parallel 2 -timeout 1h \
		-run "^($$(awk -F'[ (]' '/^func /{name=$$2} /photograph\(/&&name~/^Test/{print name}' integration/*_test.go | sort -u | paste -sd'|'))$$" ./integration

# BENCH picks some by name. Each benchmark that does not loop is long enough to be run only once.
BENCH := .
bench: $(VERSITYGW) tools/node_modules
	@scripts/packages test && scripts/packages bench
	go test -run '^$$' -bench '$(BENCH)' -p 1 -timeout 4h ./...

# make test takes a sample of these.
faults:
	FAULTS=all go test -count=1 -parallel 3 -timeout 1h -v -run FaultsWhile ./integration
	DAMAGE=600 go test -count=1 -timeout 1h -v -run TestAnyDamagedFile ./integration

soak:
	SOAK=1000 go test -count=1 -timeout 1h -v -run Soak ./integration

# go test fuzzes one target at a time. What fails is kept in the package's testdata, as a test.
FUZZTIME := 1m
fuzz:
	@grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z]*' . | while IFS=': ' read -r file _ name; do \
		echo "$$name"; \
		go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x $(FUZZFLAGS) "$${file%/*}" || exit; \
	done

clean:
	rm -rf bin dist tools/node_modules

$(GOLANGCI):
	GOBIN="$(CURDIR)/$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

$(DEADCODE):
	GOBIN="$(CURDIR)/$(@D)" go install golang.org/x/tools/cmd/deadcode@$(DEADCODE_VERSION)

$(VERSITYGW):
	GOBIN="$(CURDIR)/$(@D)" go install github.com/versity/versitygw/cmd/versitygw@$(VERSITYGW_VERSION)

tools/node_modules: tools/package-lock.json
	@scripts/packages lint
	cd tools && npm ci --no-audit --no-fund
	@touch $@
