// Package stores turns a configuration into the options that open its store. Every command that
// opens a store starts with [Options].
package stores

import (
	"errors"
	"net/url"
	"os"
	"strings"

	"cmmail/expiry"
	"cmmail/internal/app/config"
	"cmmail/internal/media/clamd"
	"cmmail/internal/network/certs"
	"cmmail/internal/store/catalog"
	"cmmail/storage"
)

var errHalfAKey = errors.New("the bucket needs keys: under [store.s3], set access_key and secret_key_file, " +
	"or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. To use a role, set none of them")

// Options reads the secrets that the store needs. It connects to nothing.
func Options(cfg *config.Config) (storage.Options, error) {
	if err := checkCatalogURL(cfg.Store.Catalog); err != nil {
		return storage.Options{}, cfg.Blame("store.catalog", err)
	}
	password, err := cfg.Secret("store.catalog_password_file", cfg.Store.CatalogPasswordFile)
	if err != nil {
		return storage.Options{}, err
	}
	access, err := bucketAccess(cfg)
	if err != nil {
		return storage.Options{}, err
	}

	opts := storage.Options{
		Dir:             cfg.DataDir,
		KeyFile:         cfg.KeyFile,
		Catalog:         cfg.Store.Catalog,
		CatalogPassword: password,
		Blobs:           cfg.Store.Blobs,
		S3:              access,
		MinFree:         int64(cfg.Store.MinFree),
		Policy:          expiry.Policy{IgnoreStatistics: cfg.Store.IgnoreStatistics},
	}
	if cfg.Scan.Clamd != "" {
		opts.Scan = clamd.New(cfg.Scan.Clamd).Scan
	}
	return opts, nil
}

// checkCatalogURL accepts an empty URL, which means a catalog in data_dir.
func checkCatalogURL(catalogURL string) error {
	if catalogURL == "" {
		return nil
	}
	return catalog.CheckURL(catalogURL)
}

// bucketAccess returns the zero value unless the blobs are in S3.
func bucketAccess(cfg *config.Config) (storage.S3, error) {
	if !strings.HasPrefix(strings.ToLower(cfg.Store.Blobs), "s3:") {
		return storage.S3{}, nil
	}
	settings := cfg.Store.S3
	endpoint, err := url.Parse(settings.Endpoint)
	if err != nil {
		return storage.S3{}, err
	}
	access := storage.S3{Endpoint: *endpoint, Region: settings.Region, AccessKey: settings.AccessKey}

	access.SecretKey, access.SessionToken, err = bucketSecrets(cfg)
	if err != nil {
		return storage.S3{}, err
	}
	access.FindCredentials = access.AccessKey == "" && access.SecretKey == "" && settings.SecretKeyFile == ""
	if !access.FindCredentials && (access.AccessKey == "" || access.SecretKey == "") {
		return storage.S3{}, cfg.Blame("store.s3.access_key", errHalfAKey)
	}

	access.TLS, err = certs.ClientConfig(cfg)
	if err != nil {
		return storage.S3{}, err
	}
	return access, nil
}

// bucketSecrets prefers the configured file to the environment. A session token belongs to the
// key in the environment, so it is never combined with a key from a file.
func bucketSecrets(cfg *config.Config) (secretKey, sessionToken string, err error) {
	path := cfg.Store.S3.SecretKeyFile
	if path == "" {
		return os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN"), nil
	}
	secretKey, err = cfg.Secret("store.s3.secret_key_file", path)
	return secretKey, "", err
}
