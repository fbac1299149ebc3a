export CGO_ENABLED := 0

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LDFLAGS := -X github.com/tidemark-backup/tidemark/internal/cli.version=$(VERSION)
PREFIX  ?= /usr/local

.PHONY: build install demo test race lint bench clean

build:
	go build -ldflags '$(LDFLAGS)' -o bin/tidemark ./cmd/tidemark

install:
	install -d $(DESTDIR)$(PREFIX)/bin
	install -m 755 bin/tidemark $(DESTDIR)$(PREFIX)/bin/tidemark

demo: build
	go run ./tools/demo

# Many tests run the built binary, which go test's cache knows nothing about.
# Vetting is left to make lint, since each pass analyses the whole Graph SDK.
# Many also wait, for a server or a time limit, so twice as many run at once as there are cores.
# Of each long series it takes a sample, unless TIDEMARK_TEST_LONG is set.
AT_ONCE ?= $(shell echo $$((2 * $$(getconf _NPROCESSORS_ONLN))))
test:
	AWS_EC2_METADATA_DISABLED=true go test -vet=off -count=1 -parallel $(AT_ONCE) -timeout 30m ./...
	go -C deploy test -vet=off -count=1 ./...

# The race detector needs cgo and a C compiler. It would make each derivation of a
# key take seconds, so that one package is compiled without it.
race:
	CGO_ENABLED=1 AWS_EC2_METADATA_DISABLED=true go test -race -gcflags=golang.org/x/crypto/scrypt=-race=false \
		-vet=off -count=1 -timeout 20m ./internal/store ./internal/engine ./internal/service ./internal/source/m365/graph

# golangci-lint finds a cached result by the content of the code, but the result names files by
# their full paths. Another checkout would get paths that no rule in .golangci.yml fits, and
# could fail or pass wrongly. So each checkout has a cache of its own, named after its path.
lint: export GOLANGCI_LINT_CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/golangci-lint-checkouts$(CURDIR)
lint:
	go vet ./...
	go -C deploy vet ./...
	golangci-lint run ./...
	cd deploy && golangci-lint run ./...

# make bench QUICK=1 takes a few minutes. ROW picks rows, as in ROW=Scale/move.
ROW   ?= .
PEERS := $(CURDIR)/.tools/bench
bench: $(PEERS)/bin/kopia
	PATH="$(PEERS)/bin:$$PATH" TIDEMARK_TEST_ALL=1 AWS_EC2_METADATA_DISABLED=true \
		go test ./bench -run '^$$' -bench '$(ROW)' -benchtime 1x -timeout 0 -args $(if $(QUICK),-quick) -out $(CURDIR)/bench/out

$(PEERS)/bin/restic:
	micromamba create -y -q -p $(PEERS) -c conda-forge restic minio-server rclone ripgrep

# kopia's client, at the version and with the libraries that tidemark links.
$(PEERS)/bin/kopia: | $(PEERS)/bin/restic
	cp go.mod go.sum $(PEERS)
	go build -modfile $(PEERS)/go.mod -mod mod -o $@ github.com/kopia/kopia

clean:
	rm -rf bin dist demo bench/out

-include packaging/packaging.mk
