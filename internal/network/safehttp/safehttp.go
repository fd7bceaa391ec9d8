// Package safehttp fetches URLs that strangers give us, without letting them reach private networks.
//
// Its errors are worded for users, and never hold a URL's path, which may be a secret.
// [IsFinal] tells whether another try can help.
package safehttp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/network/certs"
)

const (
	dialTimeout = 10 * time.Second
	// stallTimeout is how long another system may send nothing.
	stallTimeout = 30 * time.Second
)

// A Client is safe for concurrent use.
type Client struct{ HTTP *http.Client }

// New returns a client that connects only to public addresses and to forward.allow_networks.
func New(cfg *config.Config) (Client, error) {
	trust, err := certs.ClientConfig(cfg)
	if err != nil {
		return Client{}, err
	}
	dialer := &net.Dialer{Timeout: dialTimeout}
	g := guard{trust: trust, lookUp: cfg.Resolver().LookupNetIP, dial: dialer.DialContext}
	for _, network := range cfg.Forward.AllowNetworks {
		g.allowed = append(g.allowed, network.Prefix)
	}
	return Client{HTTP: g.client()}, nil
}

// Host returns the host of a link, which is the part that may be shown or logged.
func Host(link string) string {
	u, err := url.Parse(link)
	if err != nil {
		return "an unknown host"
	}
	return u.Host
}

// Get returns a body of at most limit bytes. It tries once.
func (c Client) Get(ctx context.Context, url string, limit int64) ([]byte, error) {
	response, err := c.Open(ctx, url, 0)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()

	data, err := io.ReadAll(io.LimitReader(response.Body, limit+1))
	if int64(len(data)) > limit {
		return nil, Final(errors.New("its answer is too long"))
	}
	return data, err
}

// Open starts a GET of the bytes from offset on. The request fails if the other system stalls.
// The response has status 200 or 206, and the caller must close its body.
func (c Client) Open(ctx context.Context, url string, offset int64) (*http.Response, error) {
	ctx, watchdog := startWatchdog(ctx)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		watchdog.stop()
		return nil, Final(withoutURL(err))
	}
	request.Header.Set("User-Agent", "cmmail")
	if offset > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	}

	response, err := c.HTTP.Do(request)
	if err != nil {
		watchdog.stop()
		return nil, withoutURL(err)
	}
	response.Body = &watchedBody{body: response.Body, watchdog: watchdog}
	if err := statusError(response.StatusCode); err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	return response, nil
}

// A watchdog cancels a request unless its timer is reset within stallTimeout.
type watchdog struct {
	timer  *time.Timer
	cancel context.CancelCauseFunc
}

func startWatchdog(ctx context.Context) (context.Context, watchdog) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(stallTimeout, func() {
		cancel(errors.New("it does not answer"))
	})
	return ctx, watchdog{timer: timer, cancel: cancel}
}

// stop also releases the request's context.
func (w watchdog) stop() {
	w.timer.Stop()
	w.cancel(nil)
}

// A watchedBody resets the watchdog at each read.
type watchedBody struct {
	body     io.ReadCloser
	watchdog watchdog
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.watchdog.timer.Reset(stallTimeout)
	return b.body.Read(p)
}

// Close closes the body before it cancels the request, so that the connection can be used again.
func (b *watchedBody) Close() error {
	defer b.watchdog.stop()
	return b.body.Close()
}
