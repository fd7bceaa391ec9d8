package config

import (
	"cmp"
	"net/url"
	"os"
	"path"
	"strings"

	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// completeBackEnds never repeats a value, since a URL may hold a password.
func (c *Config) completeBackEnds() {
	s, store := c.source, &c.Store
	c.resolve(&store.CatalogPasswordFile, "")
	c.resolve(&store.S3.SecretKeyFile, "")
	if scheme, _, _ := strings.Cut(store.Catalog, "://"); store.Catalog != "" && scheme != "postgres" && scheme != "postgresql" {
		s.complain("store.catalog", "write it like \"postgres://cmmail@db.example.org/cmmail\", or leave it out for the embedded catalog")
	}
	if store.Blobs == "" {
		return
	}
	switch u, err := url.Parse(store.Blobs); {
	case err != nil || u.User != nil || u.RawQuery != "" || u.Fragment != "" || (u.Scheme != "s3" && u.Scheme != "file"):
		s.complain("store.blobs", "write it like \"s3://bucket/prefix\" or \"file:///srv/media\". The server and the keys go under [store.s3]")
	case u.Scheme == "file" && (u.Host != "" || !path.IsAbs(u.Path)):
		s.complain("store.blobs", "write a whole path, after three slashes, like \"file:///srv/media\"")
	case u.Scheme == "s3" && (s3utils.CheckValidBucketName(u.Host) != nil || u.Port() != ""):
		s.complain("store.blobs", "start with the bucket's name, like \"s3://bucket/prefix\". The server is endpoint, under [store.s3]")
	case u.Scheme == "s3":
		c.completeS3()
	}
}

func (c *Config) completeS3() {
	s, s3 := c.source, &c.Store.S3
	s3.Endpoint = cmp.Or(s3.Endpoint, os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"))
	s3.Region = cmp.Or(s3.Region, os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"))
	s3.AccessKey = cmp.Or(s3.AccessKey, os.Getenv("AWS_ACCESS_KEY_ID"))
	if u, err := url.Parse(s3.Endpoint); err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") != "" {
		s.complain("store.s3.endpoint", "name the S3 server: under [store.s3], write endpoint = \"https://s3.example.org\", or set AWS_ENDPOINT_URL")
	}
}
