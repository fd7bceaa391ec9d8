package config

import (
	"cmp"
	"net/url"
	"os"
	"path"
	"strings"

	"github.com/minio/minio-go/v7/pkg/s3utils"

	"cmmail/internal/mail/address"
	"cmmail/internal/text/choice"
)

func (c *Config) completeStore() {
	s := c.source
	store := &c.Store
	store.AfterExpiry = parseChoice(s, "store.after_expiry", store.AfterExpiry, "keep", "delete")
	requirePositive(s, "store.quota", store.Quota)

	if !s.has("store.max_lifetime") {
		store.MaxLifetime = max(store.MaxLifetime, store.Lifetime)
	}
	if store.deletesAtOnce() {
		s.reject("store.after_expiry", `with a lifetime of zero, no link would ever work: write "keep"`)
	}

	quotas := map[string]Size{}
	for owner, quota := range store.Quotas {
		key := joinKey("store.quotas", owner)
		if strings.LastIndexByte(owner, '@') < 1 {
			s.reject(key, `name an owner, like "alice@example.org" = "100GiB"`)
		}
		requirePositive(s, key, quota)
		quotas[address.Owner(owner)] = quota
	}
	store.Quotas = quotas
}

func (s *Store) deletesAtOnce() bool {
	return min(s.Lifetime, s.MaxLifetime) == 0 && s.AfterExpiry == "delete"
}

// completeCatalog never quotes the URL in an error, because it may hold a password.
func (c *Config) completeCatalog() {
	store := &c.Store
	store.CatalogPasswordFile = c.absolute(store.CatalogPasswordFile)
	if store.Catalog == "" {
		return
	}
	store.Catalog = respellScheme(store.Catalog, "postgres", "postgresql")
	scheme, _, _ := strings.Cut(store.Catalog, "://")
	if scheme != "postgres" && scheme != "postgresql" {
		c.source.reject("store.catalog",
			`write it like "postgres://cmmail@db.example.org/cmmail", or leave it out for the embedded catalog`)
	}
}

// completeBlobs never quotes the URL in an error, because it may hold a password.
func (c *Config) completeBlobs() {
	const key = "store.blobs"
	s := c.source
	c.Store.S3.SecretKeyFile = c.absolute(c.Store.S3.SecretKeyFile)
	if c.Store.Blobs == "" {
		return
	}

	c.Store.Blobs = respellScheme(c.Store.Blobs, "s3", "file")
	u, err := url.Parse(c.Store.Blobs)
	if err != nil || !isBlobsURL(u) {
		s.reject(key, `write it like "s3://bucket/prefix" or "file:///srv/media". `+
			"The server and the keys go under [store.s3]")
		return
	}
	if u.Scheme == "file" {
		if u.Host != "" || !path.IsAbs(u.Path) {
			s.reject(key, `write a whole path, after three slashes, like "file:///srv/media"`)
		}
		return
	}
	if s3utils.CheckValidBucketName(u.Host) != nil || u.Port() != "" {
		s.reject(key, `start with the bucket's name, like "s3://bucket/prefix". `+
			"The server is endpoint, under [store.s3]")
		return
	}
	c.completeS3()
}

// respellScheme returns a URL with its scheme spelled as the one of schemes that it names, if any.
func respellScheme(text string, schemes ...string) string {
	written, rest, hasScheme := strings.Cut(text, "://")
	if !hasScheme {
		return text
	}
	scheme, _ := choice.Find(written, schemes...)
	return scheme + "://" + rest
}

func isBlobsURL(u *url.URL) bool {
	hasExtras := u.User != nil || u.RawQuery != "" || u.Fragment != ""
	return (u.Scheme == "s3" || u.Scheme == "file") && !hasExtras
}

func (c *Config) completeS3() {
	s3 := &c.Store.S3
	s3.Endpoint = cmp.Or(s3.Endpoint, os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"))
	s3.Region = cmp.Or(s3.Region, os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"))
	s3.AccessKey = cmp.Or(s3.AccessKey, os.Getenv("AWS_ACCESS_KEY_ID"))
	if !isS3Endpoint(s3.Endpoint) {
		c.source.reject("store.s3.endpoint", "name the S3 server: under [store.s3], "+
			`write endpoint = "https://s3.example.org", or set AWS_ENDPOINT_URL`)
	}
}

// isS3Endpoint reports whether text is the URL of a server, with no login and no path.
func isS3Endpoint(text string) bool {
	u, err := url.Parse(text)
	if err != nil {
		return false
	}
	return isHTTP(u) && u.Host != "" && u.User == nil && strings.Trim(u.Path, "/") == ""
}
