import subprocess
import sys

WITHOUT_EXTRAS = """
import sys
sys.modules["sklearn"] = sys.modules["deeptime"] = None
import koopstream as ks
interop = ks.interop
for use in lambda: interop.Koopman, lambda: interop.to_deeptime(None):
    try:
        use()
    except ks.ResourceError as error:
        print(error)
"""


def test_a_missing_package_fails_only_on_use_and_names_its_install_command():
    output = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True, check=True
    )
    assert "pip install 'koopstream[sklearn]'" in output.stdout and "pip install deeptime" in output.stdout
