"""The classes that `markovpi_eg` exports, and the steps that join the layers below for them."""
