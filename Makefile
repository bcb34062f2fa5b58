# Every target sets up what it needs, in a venv that runs this checkout's sources.
# ROS is the sourced one if there is one, else the wheels on PyPI.
PYTHON ?= python3
VENV := .venv$(if $(ROS_DISTRO),-$(ROS_DISTRO))
BIN := $(VENV)/bin

export PATH := $(CURDIR)/$(BIN):$(PATH)
ifneq ($(ROS_DISTRO),)
export AMENT_PREFIX_PATH := $(CURDIR)/$(VENV):$(AMENT_PREFIX_PATH)
export LD_LIBRARY_PATH := $(CURDIR)/$(VENV)/lib$(if $(LD_LIBRARY_PATH),:$(LD_LIBRARY_PATH))
endif
# uv compiles nothing, so Python must keep what it compiles or every node starts slowly.
unexport PYTHONDONTWRITEBYTECODE

# The folders are listed so that deleting a message or an action counts as a change.
PACKAGING := action msg $(wildcard action/*.action msg/*.msg cmake/* kernel/* scripts/*_node) \
  scripts/prepare_launch scripts/build_messages.py CMakeLists.txt package.xml requirements.txt setup.cfg setup.py

.PHONY: run test lint test-network test-wheel bench picture schema clean
.NOTPARALLEL:

run: $(VENV)/.installed
	$(BIN)/budget-dmpc launch gather3

test: lint $(VENV)/.tf2 $(VENV)/.bridges
	scripts/require.sh browser
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test-network: $(VENV)/.dev
	scripts/require.sh network
	$(BIN)/pytest -m root

test-wheel: $(BIN)/uv
	scripts/check_wheel.sh $(BIN)

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

picture: $(VENV)/.dev
	$(BIN)/python scripts/draw_animation.py

schema: $(VENV)/.installed
	$(BIN)/python -m budget_dmpc_ros.scenario.reference

# Leaves runs/ alone.
clean:
	rm -rf .venv .venv-* build dist install log *.egg-info .*_cache .hypothesis
	find . -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/uv:
	scripts/require.sh build $(PYTHON)
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	$(BIN)/python -m pip install --quiet --ignore-installed uv

$(VENV)/.installed: $(PACKAGING) | $(BIN)/uv
	@echo "Installing the dependencies and compiling the messages; this takes about a minute."
	$(BIN)/uv pip install --quiet --python $(VENV) --reinstall-package budget_dmpc_ros --editable .
	-$(BIN)/python scripts/warm_imports.py
	touch $@

# Named on the command line, the checkout would be built again.
$(VENV)/.dev: $(VENV)/.installed
	echo '--editable .[dev,basilisk]' | $(BIN)/uv pip install --quiet --python $(VENV) --requirements -
	touch $@

$(VENV)/.tf2: $(wildcard test/tf2_package/*.* test/tf2_package/msg/*) | $(VENV)/.dev
	$(BIN)/python -c 'import tf2_msgs' 2>/dev/null || $(BIN)/python scripts/build_messages.py test/tf2_package $(VENV)/tf2
	touch $@

# The bridges' messages, likewise on no search path.
$(VENV)/.bridges: $(wildcard $(addprefix test/,bsk_package/*.* bsk_package/msg/* px4_package/*.* px4_package/msg/*)) | $(VENV)/.dev
	$(BIN)/python scripts/build_messages.py test/bsk_package $(VENV)/bridges
	$(BIN)/python scripts/build_messages.py test/px4_package $(VENV)/bridges
	touch $@
