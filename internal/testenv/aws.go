package testenv

import (
	"os"
	"strings"
)

// noServer is an address at which nothing can listen.
const noServer = "http://127.0.0.1:0"

// Without keys, a bucket looks for credentials in the user's files, and then asks the cloud's
// metadata service or STS. No test may do that, nor any program that a test starts. A test that
// needs a role points these variables at a server of its own.
func init() {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			_ = os.Unsetenv(name) // It cannot fail on Unix.
		}
	}
	for name, value := range map[string]string{
		"AWS_CONFIG_FILE":                   os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE":       os.DevNull,
		"AWS_EC2_METADATA_DISABLED":         "true",
		"AWS_EC2_METADATA_SERVICE_ENDPOINT": noServer,
		"AWS_ENDPOINT_URL_STS":              noServer,
	} {
		if err := os.Setenv(name, value); err != nil {
			panic(err)
		}
	}
}
