package stores

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

const requiredSettings = `
hostname      = "mail.sender.test"
data_dir      = "data"
public_url    = "https://media.sender.test"
local_domains = ["sender.test"]
`

const bucketSettings = `
[store]
blobs = "s3://media/prefix"
[store.s3]
endpoint   = "http://127.0.0.1:9"
access_key = "id"
`

// optionsFor loads settings that lie beside a file named "secret".
func optionsFor(t *testing.T, settings string) (storage.Options, error) {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, "cmmail.toml")
	testenv.Check(t, os.WriteFile(path, []byte(requiredSettings+settings), 0o600))
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "secret"), []byte("from the file\n"), 0o600))
	cfg, err := config.Load(path)
	testenv.Check(t, err)
	return Options(cfg)
}

func TestAKeyFileOutranksTheEnvironment(t *testing.T) {
	t.Setenv("AWS_SECRET_ACCESS_KEY", "from the environment")
	t.Setenv("AWS_SESSION_TOKEN", "session")

	opts, err := optionsFor(t, bucketSettings)
	if err != nil || opts.S3.SecretKey != "from the environment" || opts.S3.SessionToken != "session" {
		t.Errorf("without a file: %+v, %v", opts.S3, err)
	}
	opts, err = optionsFor(t, bucketSettings+`secret_key_file = "secret"`)
	if err != nil || opts.S3.SecretKey != "from the file" || opts.S3.SessionToken != "" {
		t.Errorf("with a file: %+v, %v", opts.S3, err)
	}
}

func TestAnErrorNamesItsSettingAndNoPassword(t *testing.T) {
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	cases := map[string]string{
		"store.catalog:":               "[store]\ncatalog = \"postgres://user:hunter2@127.0.0.1:port/db\"",
		"store.catalog_password_file:": "[store]\ncatalog_password_file = \"missing\"",
		"store.s3.access_key:":         bucketSettings,
		"store.s3.secret_key_file:":    bucketSettings + `secret_key_file = "missing"`,
	}
	for setting, settings := range cases {
		_, err := optionsFor(t, settings)
		if text := fmt.Sprint(err); !strings.Contains(text, setting) || strings.Contains(text, "hunter2") {
			t.Errorf("%s got %v", setting, err)
		}
	}
}

func TestABucketNeedsNoKeys(t *testing.T) {
	opts, err := optionsFor(t, strings.Replace(bucketSettings, `access_key = "id"`, "", 1))
	if err != nil || !opts.S3.FindCredentials {
		t.Errorf("got %+v, %v", opts.S3, err)
	}
}
