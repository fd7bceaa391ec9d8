package config

import (
	"os"
	"slices"
	"strings"
)

// A File is one that the server must be able to read.
type File struct {
	Key  string // the setting that names it
	Path string
}

// Files returns the keys, certificates and passwords that the configuration names. Some may not exist yet.
func (c *Config) Files() []File {
	files := []File{
		{Key: "key_file", Path: c.KeyFile},
		{Key: "tls.cert_file", Path: c.TLS.CertFile},
		{Key: "tls.key_file", Path: c.TLS.KeyFile},
		{Key: "tls.ca_file", Path: c.TLS.CAFile},
		{Key: "auth.users_file", Path: c.Auth.UsersFile},
		{Key: "imap.master_password_file", Path: c.IMAP.MasterPasswordFile},
		{Key: "delivery.relay_password_file", Path: c.Delivery.RelayPasswordFile},
		{Key: "store.catalog_password_file", Path: c.Store.CatalogPasswordFile},
		{Key: "store.s3.secret_key_file", Path: c.Store.S3.SecretKeyFile},
	}
	for _, key := range c.DKIM {
		files = append(files, File{Key: "dkim.key_file", Path: key.KeyFile})
	}
	return slices.DeleteFunc(files, func(file File) bool { return file.Path == "" })
}

// Secret reads a password from the file at path, or returns "" if path is empty.
// key is the setting that names the file, and is used in the error.
func (c *Config) Secret(key, path string) (string, error) {
	if path == "" {
		return "", nil
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return "", c.Blame(key, err)
	}
	// Editors add a byte order mark or a line ending, which is no part of the password.
	password := strings.TrimPrefix(string(content), "\ufeff")
	return strings.TrimRight(password, "\r\n"), nil
}

// HasCertificate reports whether a real certificate is configured, and not only the self-signed one.
func (c *Config) HasCertificate() bool {
	return c.TLS.ACME || c.TLS.CertFile != ""
}
