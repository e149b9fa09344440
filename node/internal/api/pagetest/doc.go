// Package pagetest tests the status page in Chromium. It stands apart so that the API's
// own tests need not compile the browser's protocol.
package pagetest
