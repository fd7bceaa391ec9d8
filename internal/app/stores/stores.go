// Package stores says which store a configuration means.
package stores

import (
	"errors"
	"net/url"
	"os"
	"strings"

	"cmmail/expiry"
	"cmmail/internal/app/config"
	"cmmail/internal/network/certs"
	"cmmail/internal/store/catalog"
	"cmmail/storage"
)

// Options reads the secrets that the store needs, and connects to nothing.
func Options(cfg *config.Config) (opts storage.Options, err error) {
	opts = storage.Options{
		Dir: cfg.DataDir, KeyFile: cfg.KeyFile, Catalog: cfg.Store.Catalog, Blobs: cfg.Store.Blobs,
		MinFree: int64(cfg.Store.MinFree), Policy: expiry.Policy{IgnoreStatistics: cfg.Store.IgnoreStatistics},
	}
	if opts.Catalog != "" {
		db, err := catalog.OpenDatabase(opts.Catalog, "")
		if err != nil {
			return opts, cfg.Blame("store.catalog", err)
		}
		defer db.Close()
	}
	opts.CatalogPassword, err = cfg.Secret("store.catalog_password_file", cfg.Store.CatalogPasswordFile)
	if err == nil && strings.HasPrefix(strings.ToLower(opts.Blobs), "s3:") {
		opts.S3, err = s3(cfg)
	}
	return opts, err
}

func s3(cfg *config.Config) (access storage.S3, err error) {
	written := cfg.Store.S3
	endpoint, err := url.Parse(written.Endpoint)
	if err != nil {
		return access, err
	}
	access = storage.S3{Endpoint: *endpoint, Region: written.Region, AccessKey: written.AccessKey}
	if written.SecretKeyFile == "" {
		access.SecretKey, access.SessionToken = os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")
	} else if access.SecretKey, err = cfg.Secret("store.s3.secret_key_file", written.SecretKeyFile); err != nil {
		return access, err
	}
	if access.AccessKey == "" || access.SecretKey == "" {
		return access, cfg.Blame("store.s3.access_key", errors.New(
			"the bucket needs keys: under [store.s3], set access_key and secret_key_file, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"))
	}
	access.TLS, err = certs.ClientConfig(cfg)
	return access, err
}
